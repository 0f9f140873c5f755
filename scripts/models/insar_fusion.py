from modelling import Ask, Model, cures, tr


def build():
    model = Model(
        tr("Two InSAR pairs fused with an optical DEM"),
        tr(
            "The workflow of Wang et al. (2025): makes a DEM from each of two radar pairs, fits their baselines and "
            "their atmosphere to laser points, corrects an optical DEM with the same points, and fuses all three by "
            "their sigmas. Use two baselines to lower the noise, or two look directions to fill layover and shadow. "
            "The optical DEM also flattens the interferograms, and its vertical datum is that of the result. The "
            "points cannot check the result, so each pair's report gives its accuracy in cross-validation.\n\n"
            "Example: an ascending and a descending TanDEM-X pair, a stereo DSM with gaps under cloud and ICESat-2 "
            "points give one DEM without the gaps, and its sigma."
        ),
    )
    images = [
        {
            "PRIMARY": Ask("PRIMARY_1", tr("First pair: primary SLC")),
            "SECONDARY": Ask("SECONDARY_1", tr("First pair: secondary SLC")),
        },
        {
            "PRIMARY": Ask("PRIMARY_2", tr("Second pair: primary SLC")),
            "SECONDARY": Ask("SECONDARY_2", tr("Second pair: secondary SLC")),
        },
    ]
    optical = Ask("DEM", tr("Optical DEM"), optional=False)
    control = {"POINTS": Ask("POINTS", optional=False), "EXCLUDE": Ask("EXCLUDE"), "GEOID": Ask("GEOID")}
    control |= cures("HEIGHT_FIELD", "REFERENCE_DATUM")
    band, unit = cures(DEM_BAND=tr("Band of the optical DEM"), DEM_UNIT=tr("Height unit of the optical DEM")).values()
    coarse = {"DEM": optical, "DEM_DATUM": Ask("DEM_DATUM"), "DEM_BAND": band, "DEM_UNIT": unit}
    dems, sigmas = [], []
    for number, pair in enumerate(images, 1):
        radar = model.step(f"pair{number}", "insardem", **pair, **coarse, **control, **cures("MODE"))
        radar.show(REPORT=(tr("Report of the first pair"), tr("Report of the second pair"))[number - 1])
        dems.append(radar["OUTPUT"])
        sigmas.append(radar["SIGMA"])
    read = {"BAND": band, "HEIGHT_UNIT": unit, "DEM_DATUM": Ask("DEM_DATUM")}
    corrected = model.step("optical", "correctdem", INPUT=optical, **read, **control)
    sources = {"LAYERS": [*dems, corrected["OUTPUT"]], "SIGMA_LAYERS": [*sigmas, corrected["UNCERTAINTY"]]}
    fused = model.step("fuse", "fusedems", **sources, REGISTER=False)
    fused.show("OUTPUT", "SIGMA", "SOURCES", "REPORT")
    return model
