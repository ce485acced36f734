# The sample scenes that hsisub.datasets loads. None is shipped: each keeps its producers' terms.
# reference_endmembers is the convention of the unmixing literature, which counts dominant materials.
scenes:
  indian_pines:
    description: AVIRIS, 145 x 145 x 200, farmland and woods in Indiana
    package: tensorly
    file: datasets/data/Indian_pines_corrected.npy
    sha256: 8f038e4d81569e38ebfc72a15c9984c150de42580ab260be10a13442e912e451
    credit: Baumgardner, Biehl and Landgrebe (2015), Purdue University, doi:10.4231/R7RX991C
    terms: CC BY 3.0
    reference_endmembers: null
    wavelengths_from: JPL's 1992 calibration (92AV3C.spc), without its bands 104-108, 150-163 and 220
    wavelengths: [
      400.0, 409.8, 419.6, 429.4, 439.2, 449.1, 458.9, 468.7, 478.6, 488.4, 498.3, 508.1, 518.0,
      527.8, 537.7, 547.6, 557.5, 567.4, 577.3, 587.2, 597.1, 607.0, 616.9, 626.8, 636.8, 646.7,
      656.7, 666.6, 676.6, 686.5, 696.5, 686.9, 696.5, 706.2, 715.8, 725.5, 735.1, 744.7, 754.4,
      764.0, 773.6, 783.3, 792.9, 802.5, 812.2, 821.8, 831.4, 841.0, 850.7, 860.3, 869.9, 879.5,
      889.1, 898.8, 908.4, 918.0, 927.6, 937.2, 946.8, 956.5, 966.1, 975.7, 985.3, 994.9, 1004.5,
      1014.1, 1023.7, 1033.3, 1042.9, 1052.5, 1062.1, 1071.7, 1081.3, 1090.9, 1100.5, 1110.1,
      1119.7, 1129.2, 1138.8, 1148.4, 1158.0, 1167.6, 1177.2, 1186.8, 1196.4, 1205.9, 1215.5,
      1225.1, 1234.7, 1244.3, 1253.8, 1263.4, 1273.0, 1282.6, 1273.0, 1283.0, 1292.9, 1302.9,
      1312.8, 1322.8, 1332.8, 1342.7, 1352.7, 1412.4, 1422.3, 1432.3, 1442.2, 1452.2, 1462.1,
      1472.1, 1482.0, 1491.9, 1501.9, 1511.8, 1521.7, 1531.7, 1541.6, 1551.5, 1561.4, 1571.4,
      1581.3, 1591.2, 1601.1, 1611.1, 1621.0, 1630.9, 1640.8, 1650.7, 1660.6, 1670.6, 1680.5,
      1690.4, 1700.3, 1710.2, 1720.1, 1730.0, 1739.9, 1749.8, 1759.7, 1769.6, 1779.5, 1789.4,
      1799.3, 1809.2, 1943.3, 1953.3, 1963.2, 1973.2, 1983.2, 1993.2, 2003.2, 2013.2, 2023.2,
      2033.1, 2043.1, 2053.1, 2063.0, 2073.0, 2083.0, 2092.9, 2102.9, 2112.8, 2122.8, 2132.7,
      2142.7, 2152.6, 2162.6, 2172.5, 2182.4, 2192.4, 2202.3, 2212.2, 2222.1, 2232.1, 2242.0,
      2251.9, 2261.8, 2271.7, 2281.6, 2291.5, 2301.4, 2311.4, 2321.2, 2331.1, 2341.0, 2350.9,
      2360.8, 2370.7, 2380.6, 2390.5, 2400.3, 2410.2, 2420.1, 2429.9, 2439.8, 2449.7, 2459.5,
      2469.4, 2479.2, 2489.1]
  samson:
    description: SAMSON, 95 x 95 x 156, soil, trees and water
    url: https://raw.githubusercontent.com/gaetanosettembre/data_unmixing/29774c39f00d385b1d7898a8b1f26b3710aa036b/Datasets/Samson/Samson.mat
    file: samson/Samson.mat
    sha256: 1ebacaf7cd32bfc31c0ee3fd56c63a7f29a434893a8b45705fb59cd8a0c8beb6
    credit: Benchmark crop by F. Zhu
    terms: Research and educational use; the original terms apply. The hosting repository is GPL-3.0.
    reference_endmembers: 3
    wavelengths_from: The range that is published with the crop; even steps are assumed
    wavelength_range: [401, 889]
  jasper_ridge:
    description: AVIRIS, 100 x 100 x 198, trees, water, soil and road
    url: https://raw.githubusercontent.com/gaetanosettembre/data_unmixing/29774c39f00d385b1d7898a8b1f26b3710aa036b/Datasets/Jasper/jasperRidge2_R198.mat
    file: jasper/jasperRidge2_R198.mat
    sha256: 0e4118a6452f6044978a8ca3762fb0f791115467904936d463c4e111e56e682e
    credit: NASA/JPL; benchmark crop by F. Zhu
    terms: Research and educational use; the original terms apply. The hosting repository is GPL-3.0.
    reference_endmembers: 4
  cuprite_crop:
    description: AVIRIS, 50 x 90 x 188, a crop of the Cuprite mineral scene
    url: https://raw.githubusercontent.com/LinaZhuang/NMF-QMV_demo/571b93010acc6fbd10aff3f3fe07b1172f2eeb09/Rcuprite50x90x188.mat
    file: cuprite/Rcuprite50x90x188.mat
    sha256: 755772e67f6dd58d5bbcb650007f8e22198b46b27c7afcfe74f84b1d8abfc73a
    credit: NASA/JPL; crop from L. Zhuang's NMF-QMV demonstration
    terms: The producer's terms apply. The hosting repository is GPL-2.0.
    reference_endmembers: 3
  muufl:
    description: MUUFL Gulfport, 90 x 90 x 64, a university campus
    url: https://raw.githubusercontent.com/UPCGIT/Hyperspectral-Unmixing-Models/3ec77a26ce726c2843b4e29070b435056941df39/IEEE_TGRS_MUNet-main/data/muffle_dataset_130_90.mat
    file: muufl/muffle_dataset_130_90.mat
    sha256: 207a19630faf445eccc403f3ccea0e85d898f8458200d225b34e618372cbf3cd
    credit: The MUUFL Gulfport team; crop from the MUNet repository
    terms: The producers' terms apply. The hosting folder is GPL-3.0.
    reference_endmembers: 5
  salton_sea:
    description: AVIRIS, 51 x 56 x 224, with wavelengths and 20 empty bands
    url: https://raw.githubusercontent.com/zhouyuanzxcv/Hyperspectral/f32dcca86677f8d37596376f57e9c733058f8cff/REG/salton_sea_roi.mat
    file: salton_sea/salton_sea_roi.mat
    sha256: ac1b397bdb90ea854975f83ed32523ae447b74b0c3601f37cd09eb3a6f11fd40
    credit: NASA/JPL; crop from the zhouyuanzxcv/Hyperspectral repository
    terms: The producer's terms apply. The hosting repository has a BSD-style licence.
    reference_endmembers: null
# The libraries that open_library takes by name. `beside` lists the files that come with one.
libraries:
  usgs:
    description: >-
      USGS's splib06a on the 224 bands of AVIRIS in 1995: 1,365 spectra of minerals, mixtures,
      plants and man-made materials
    url: https://raw.githubusercontent.com/capstone-coal/pycoal/dd461f6b22578c5aeebec2e6cae10ad0babc5c1c/pycoal/tests/s06av95a_envi.sli
    file: usgs_library/s06av95a_envi.sli
    sha256: 39bf49c99c4b98224dfdd8a0256d07dde083abdb4cbf21a477774a3595e68738
    beside:
      - url: https://raw.githubusercontent.com/capstone-coal/pycoal/dd461f6b22578c5aeebec2e6cae10ad0babc5c1c/pycoal/tests/s06av95a_envi.hdr
        file: usgs_library/s06av95a_envi.hdr
        sha256: 842dd49f31fed0f0ac7a7d882cb41db724c5c00e13fc64dd366610fdfc49f27a
    credit: >-
      Clark, Swayze, Wise, Livo, Hoefen, Kokaly and Sutley (2007), USGS digital spectral library
      splib06a, U.S. Geological Survey Digital Data Series 231; copy from the COAL project
    terms: A work of the U.S. Geological Survey, in the public domain. The hosting repository is GPL-2.0.
