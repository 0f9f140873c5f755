"""The words under which users look for each algorithm in the toolbox. They are searched in every language at once."""

from __future__ import annotations

_LASER = "ICESat-2, ICESat2, GEDI, lidar, laser altimetry, 激光测高"
_REGISTRATION = "co-registration, coregistration, co-register, alignment, shift, offset, georeferencing, 配准"
_DATUM = "geoid, vertical datum, EGM96, EGM2008, ellipsoid, 大地水准面, 高程基准"
_GLOBAL_DEMS = "SRTM, Copernicus, ASTER, ALOS, AW3D30"
_BARE_EARTH = "DTM, DSM, bare earth, terrain model, forest, trees, vegetation, buildings, 裸地"
_SURVEY = (
    "drone, UAV, UAS, survey, GNSS, RTK, GCPs, ground control points, check points, checkpoints, "
    "无人机, 控制点, 像控点, 检查点"
)
_EARTHWORKS = "stockpile, cut and fill, earthworks, 土方, 堆料, 挖方, 填方"
_CERTIFICATE = "accuracy certificate, PDF, 精度证书"
_CHANGE = "DoD, DEM of difference, glacier, mass balance, erosion, subsidence, landslide, 冰川, 高程变化"

_BY_GROUP = {
    "start": f"{_LASER}, {_REGISTRATION}, {_DATUM}, {_GLOBAL_DEMS}, {_SURVEY}, Nuth Kaab",
    "download": "download, fetch, online, 下载",
    "laser": f"{_LASER}, ATL08, points, tracks",
    "terrain": "terrain, 地形",
    "registration": f"{_REGISTRATION}, {_LASER}",
    "correction": f"{_LASER}, {_SURVEY}, RMSE",
    "fusion": "uncertainty, sigma",
    "bareearth": "DTM, DSM, editing",
    "stereo": "stereo, photogrammetry, satellite, RPC, Pleiades, WorldView, GF-7, ZY-3, 立体",
    "insar": "InSAR, SAR, radar, interferometry, Sentinel-1, NISAR, TanDEM-X, GF-3, HyP3, SNAP, phase, 干涉",
    "models": f"model, workflow, {_LASER}",
}
_BY_ALGORITHM = {
    "correctdem": f"bias, tilt, dome, jitter, rotation, automatic, {_CERTIFICATE}, {_BARE_EARTH}",
    "fetchlaser": f"{_LASER}, ATL08, SlideRule, Earthdata",
    "fetchraster": "Copernicus, GLO-30, WorldCover, land cover, canopy height, geoid, vertical datum",
    "importlaser": "ATL03, ATL06, HDF5, CSV, granule, SlideRule, OpenAltimetry",
    "filteratl08": "quality, canopy, outliers",
    "filtergedi": "quality, canopy, outliers, L2A",
    "groundphotons": "ATL03, photon classification, denoising",
    "orientphotos": "drone, UAV, photographs, structure from motion, SfM, COLMAP, GCPs, 无人机, 空三",
    "thintracks": "decimate, subsample",
    "slopeaspect": "gradient, exposure",
    "convertheights": f"{_DATUM}, NAVD88, orthometric, feet, {_GLOBAL_DEMS}",
    "registerlzd": f"least Z-difference, LZD, surface matching, rotation, {_SURVEY}",
    "registerslopeweighted": _SURVEY,
    "registernuthkaab": f"Nuth Kaab, glacier, {_SURVEY}",
    "matchprofiles": "terrain matching, geolocation error",
    "matchingstudy": "terrain matching, geolocation error",
    "applyshift": "translate, orthoimage",
    "correctbias": "tilt, dome, jitter, deramp, kriging, systematic error",
    "assessaccuracy": f"validation, quality, NMAD, LE90, ASPRS, vertical accuracy, {_CERTIFICATE}",
    "fusedems": f"mosaic, merge, blend, combine, NoData, {_GLOBAL_DEMS}, 融合",
    "qualitysigma": "weights, coherence, confidence",
    "checkseams": "mosaic, overlap, edge matching, quality",
    "elevationchange": f"{_CHANGE}, volume, cut and fill, snow depth, co-registration",
    "measurevolume": f"{_EARTHWORKS}, volume, tonnage, cubic yards, design, LandXML, quarry, drone, 体积",
    "crosssections": f"{_EARTHWORKS}, profile, chainage, station, road, centre line, 断面",
    "correctcloud": f"point cloud, LAS, LAZ, XYZ, drone, 点云, {_EARTHWORKS}",
    "summariseresults": f"batch, summary, summarize, overview, quality control, 批处理, {_EARTHWORKS}",
    "drone_stockpiles": f"{_EARTHWORKS}, {_SURVEY}, volume",
    "elevationtrend": f"{_CHANGE}, rate, time series, dh/dt",
    "classifyground": f"point cloud, lidar, LAS, LAZ, COPC, ground filter, {_BARE_EARTH}",
    "dsmtodtm": f"{_BARE_EARTH}, {_LASER}, canopy, nDSM",
    "fillvoids": "NoData, holes, gaps, interpolation",
    "flattenwater": "hydro-flattening, lake, river, sea",
    "smoothdem": "denoising, noise, filter, spikes",
    "adjustrpc": "bundle adjustment, block adjustment, GCP, tie points, 控制点",
    "stereodsm": "DSM, dense matching, SGM, drone, UAV, aerial, 无人机",
    "filterphase": "Goldstein",
}


def search_tags(group: str, name: str) -> list[str]:
    text = ", ".join(["DEM, elevation", _BY_GROUP[group], _BY_ALGORITHM.get(name, "")])
    return list(dict.fromkeys(filter(None, text.split(", "))))
