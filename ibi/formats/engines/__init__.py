"""Reading GROMACS's topologies and index files."""
