# yaml-language-server: $schema=catalog.schema.json
# 14,359 land gravity stations from NOAA NCEI, prepared by Fatiando a Terra (CC-BY 4.0).
# Both files are downloaded once. Offline, put them anywhere under the folder that GEOFLOW_DATA names.
name: southern-africa
reference:
  model: egm2008
  max_degree: 360      # EGM2008 holds these stations already: the finer detail is left for them to give
observations:
  - path: https://github.com/fatiando-data/southern-africa-gravity/releases/download/v1/southern-africa-gravity.csv.xz
    sha256: f5f8e5eb6cd97f104fbb739cf389113cbf28ca8ee003043fab720a0fa7262cac
    quantity: gravity
    atmosphere: true   # measured gravity lacks the pull of the air above it
    sigma: 1.0
terrain:               # ETOPO1 at 10 minutes: it puts the grid on the ground, but is too coarse for terrain effects
  path: https://github.com/fatiando-data/earth-topography-10arcmin/releases/download/v1/earth-topography-10arcmin.nc
  sha256: e45628a3f559ec600a4003587a2b575402d22986651ee48806930aa909af4cf6
  effects: none
quantities: [height_anomaly, gravity_anomaly]
grid:
  region: [11, 34, -36, -16]
  spacing: 5min
output: ../out/southern-africa
