<!-- Benzene with the parameters of OPLS-AA, but under OpenMM's Lorentz-Berthelot mixing rule. -->
<ForceField>
  <AtomTypes>
    <Type name="CA" class="CA" element="C" mass="12.011"/>
    <Type name="HA" class="HA" element="H" mass="1.008"/>
  </AtomTypes>
  <Residues>
    <Residue name="BNZ">
      <Atom name="C1" type="CA"/>
      <Atom name="C2" type="CA"/>
      <Atom name="C3" type="CA"/>
      <Atom name="C4" type="CA"/>
      <Atom name="C5" type="CA"/>
      <Atom name="C6" type="CA"/>
      <Atom name="H1" type="HA"/>
      <Atom name="H2" type="HA"/>
      <Atom name="H3" type="HA"/>
      <Atom name="H4" type="HA"/>
      <Atom name="H5" type="HA"/>
      <Atom name="H6" type="HA"/>
      <Bond atomName1="C1" atomName2="C2"/>
      <Bond atomName1="C1" atomName2="H1"/>
      <Bond atomName1="C2" atomName2="C3"/>
      <Bond atomName1="C2" atomName2="H2"/>
      <Bond atomName1="C3" atomName2="C4"/>
      <Bond atomName1="C3" atomName2="H3"/>
      <Bond atomName1="C4" atomName2="C5"/>
      <Bond atomName1="C4" atomName2="H4"/>
      <Bond atomName1="C5" atomName2="C6"/>
      <Bond atomName1="C5" atomName2="H5"/>
      <Bond atomName1="C6" atomName2="C1"/>
      <Bond atomName1="C6" atomName2="H6"/>
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond class1="CA" class2="CA" length="0.14" k="392459.2"/>
    <Bond class1="CA" class2="HA" length="0.108" k="307105.6"/>
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle class1="CA" class2="CA" class3="CA" angle="2.0943951" k="527.184"/>
    <Angle class1="CA" class2="CA" class3="HA" angle="2.0943951" k="292.88"/>
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper class1="" class2="CA" class3="CA" class4="" periodicity1="2" phase1="3.14159265" k1="15.167"/>
    <Improper class1="CA" class2="" class3="" class4="HA" periodicity1="2" phase1="3.14159265" k1="4.6024"/>
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.5" lj14scale="0.5">
    <Atom type="CA" charge="-0.115" sigma="0.355" epsilon="0.29288"/>
    <Atom type="HA" charge="0.115" sigma="0.242" epsilon="0.12552"/>
  </NonbondedForce>
</ForceField>
