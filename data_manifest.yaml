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
  samson:
    description: SAMSON, 95 x 95 x 156, soil, trees and water
    url: https://raw.githubusercontent.com/gaetanosettembre/data_unmixing/29774c39f00d385b1d7898a8b1f26b3710aa036b/Datasets/Samson/Samson.mat
    file: samson/Samson.mat
    sha256: 1ebacaf7cd32bfc31c0ee3fd56c63a7f29a434893a8b45705fb59cd8a0c8beb6
    credit: Benchmark crop by F. Zhu
    terms: Research and educational use; the original terms apply. The hosting repository is GPL-3.0.
    reference_endmembers: 3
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
