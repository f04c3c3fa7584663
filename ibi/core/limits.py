"""Sizes past which input is refused rather than left to exhaust the machine."""

CURVE_FILE_BYTES = 100_000_000
CURVE_LINES = 1_000_000
RECIPE_BYTES = 1_000_000
TOPOLOGY_BYTES = 20_000_000
DATA_FILE_BYTES = 500_000_000
YAML_DEPTH = 20
YAML_NODES = 200_000
BINS = 100_000
WORKING_BINS = 5_000
COEFFICIENTS = 3_000
SIMULATED_BEADS = 2_000_000
MOLECULES = 200_000
MOLECULE_BEADS = 100_000
SYSTEMATIC_ERROR = 0.3  # in g; past it a curve says nothing
REPLICAS = 10_000
TOTAL_POINTS = 6_000  # of a scattering total; more are averaged in groups
SCATTERING_SETS = 20
SCATTERER_KINDS = 10
PAIRS_WITHIN_MOLECULES = 5_000_000
FORCE_FIELD_PARAMETERS = 30
MANY_BODY_TERMS = 40  # of each kind
TRIPLET_NEIGHBOURS = 100  # within a triplet's cutoff, whose cost goes as their square
TRIPLET_SITES = 1_000  # beads in one molecule of each species, for OpenMM's table of exclusions
FORCE_DESIGN = 100_000_000  # beads times coefficients, in force matching: 2.4 GB
PROBLEM_MEMBERS = 5_000  # states, interactions, or observables of one state
PRIOR_SIZES = 50  # parts of a prior, or sizes of one part
