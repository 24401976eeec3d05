# yaml-language-server: $schema=catalog.schema.json
# White Sands, New Mexico: 2,920 free-air anomalies and terrain, checked against 384 astronomical deflections.
#
# Set GEOFLOW_DATA to a folder that holds new-mexico/nmfa, nmdfv and nmdtm. They are the teaching set that comes
# with GRAVSOFT (C. C. Tscherning and R. Forsberg).
name: new-mexico
reference:
  model: egm96         # as in GRAVSOFT's exercise; egm2008 holds these anomalies already
observations:
  - path: ${GEOFLOW_DATA}/new-mexico/nmfa
    quantity: gravity_anomaly
    columns: [id, latitude, longitude, height, value]
    sigma: 1.0
terrain:
  path: ${GEOFLOW_DATA}/new-mexico/nmdtm
quantities: [height_anomaly, geoid_height, gravity_anomaly, deflection_north, deflection_east]
grid:
  region: [-107.5, -105.5, 32, 34.5]
  spacing: 1min
controls:
  - name: xi
    path: ${GEOFLOW_DATA}/new-mexico/nmdfv
    quantity: deflection_north
    columns: [id, latitude, longitude, height, value, skip]
  - name: eta          # on average 1.9 arcseconds below EGM2008, perhaps from its datum: judge it after a bias
    path: ${GEOFLOW_DATA}/new-mexico/nmdfv
    quantity: deflection_east
    columns: [id, latitude, longitude, height, skip, value]
output: ../out/new-mexico
