# yaml-language-server: $schema=catalog.schema.json
# The Auvergne test of quasigeoid methods (H. Duquenne, IGN; gravity from BGI), checked at 75 levelled marks.
#
# Set GEOFLOW_DATA to a folder that holds:
#   auvergne/anomaly.xyz, elevation.xyz, gnss.dat
#       The test set on a grid of 0.02 degrees, from https://github.com/aabbak/CSHSOFT (Abbak, Goyal and Ustun).
#   models/tim-r6.txt
#       The satellite-only model GO_CONS_GCF_2_TIM_R6, doi:10.5880/ICGEM.2019.003, as rows of `n m C S`.
#       ICGEM's .gfc file of it serves as well, and states gm, radius and tide_system itself.
name: auvergne
reference:
  model: ${GEOFLOW_DATA}/models/tim-r6.txt
  max_degree: 300
  gm: 3.986004415e+14
  radius: 6378136.3
  tide_system: zero_tide
observations:
  - path: ${GEOFLOW_DATA}/auvergne/anomaly.xyz
    quantity: gravity_anomaly
    columns: [latitude, longitude, value]
    height: terrain
    sigma: 1.0
terrain:
  path: ${GEOFLOW_DATA}/auvergne/elevation.xyz
  columns: [latitude, longitude, value]
quantities: [height_anomaly, gravity_anomaly]
grid:
  region: [1.5, 4.5, 45, 47]
  spacing: 1min
controls:
  - name: levelling
    path: ${GEOFLOW_DATA}/auvergne/gnss.dat
    quantity: height_anomaly   # GNSS heights minus normal heights
    columns: [latitude, longitude, value]
    height: terrain
output: ../out/auvergne
