# yaml-language-server: $schema=catalog.schema.json
# The whole Earth from 2,336,041 values of gravity 10 km above WGS84. They are EIGEN-6C4 to degree 720,
# computed by ICGEM and prepared by Fatiando a Terra (CC-BY 4.0).
# The file is downloaded once. Offline, put it anywhere under the folder that GEOFLOW_DATA names.
name: global
ellipsoid: WGS84
conventions:           # those of ICGEM's geoid of the same model, so that the two can be compared
  w0: ellipsoid
  tide_system: tide_free
reference:
  model: egm2008
  max_degree: 200
observations:
  - path: https://github.com/fatiando-data/earth-gravity-10arcmin/releases/download/v1/earth-gravity-10arcmin.nc
    sha256: d55134501da0d984f318c0f92e1a15a8472176ec7babde5edfdb58855190273e
    quantity: gravity
    height_type: ellipsoidal
    sigma: 0.1         # the values are rounded to this
quantities: [height_anomaly]
grid:
  region: global
  spacing: 10min
  height: 0            # the sea surface; under mountains this is not the quasigeoid
output: ../out/global
