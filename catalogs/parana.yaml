# yaml-language-server: $schema=catalog.schema.json
# The surface that turns GNSS heights in Parana into Brazil's normal heights, from the files as they are published.
#
# Set GEOFLOW_DATA to a folder that holds:
#   parana/dados_brutos.csv
#       Gravity by ANP, Petrobras, IBGE, IAG-USP, SGB, UFPR and Observatorio Nacional,
#       from https://github.com/ErosKerouak/GRAV_PR.
#   parana/Pontos_RN_GPS.txt
#       32 levelled marks, from https://github.com/ErosKerouak/pratica_geoide.
#   parana/dem.tif
#       Any terrain grid that reaches beyond the stations. Ours is SRTM30_PLUS at 0.02 degrees.
name: parana
crs: EPSG:4674   # SIRGAS 2000
conventions: {tide_system: mean_tide, crust: tide_free}
reference: egm2008
observations:
  - path: ${GEOFLOW_DATA}/parana/dados_brutos.csv
    quantity: gravity
    columns: {height: h, value: g}
    atmosphere: true
  - name: levelling
    path: ${GEOFLOW_DATA}/parana/Pontos_RN_GPS.txt
    quantity: height_anomaly
    columns: [latitude, longitude, ellipsoidal_height, height]
    parameters: [bias, tilt]
    vertical_datum: true
terrain: ${GEOFLOW_DATA}/parana/dem.tif
quantities: [height_anomaly]
grid:
  region: [-54.7, -48, -26.8, -22.5]
  spacing: 2min
output: ../out/parana
