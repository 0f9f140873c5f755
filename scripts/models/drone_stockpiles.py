from modelling import Ask, Model, cures, tr


def build():
    model = Model(
        tr("Stockpile volumes from a drone DEM"),
        tr(
            "Corrects a drone DEM with its ground control points, and then measures the volume of each stockpile above "
            "a surface through its toe.\n\n"
            "Draw the polygons on the ground just outside the toes. The correction removes a tilt or a dome of the "
            "survey, and its report states the accuracy at the check points.\n\n"
            "Example: a DEM, a table of twelve control points, five polygons and a density give the corrected DEM, the "
            "cubic metres and tonnes of each pile, and two reports."
        ),
    )
    dem = model.ask(Ask("INPUT"), "correctdem")
    control = {"FILES": Ask("FILES"), "POINTS": Ask("POINTS")}
    advanced = cures("BAND", "HEIGHT_UNIT", "DEM_DATUM", "REFERENCE_DATUM", "GEOID")
    correct = model.step("correct", "correctdem", INPUT=dem, **control, RESOLUTION=False, **advanced)
    correct.show("OUTPUT", "RESULT", REPORT=tr("Correction report"))
    measure = model.step(
        "measure",
        "measurevolume",
        INPUT=correct["OUTPUT"],
        ZONES=Ask("ZONES"),
        DENSITY=Ask("DENSITY"),
        VOLUME_UNIT=Ask("VOLUME_UNIT"),
    )
    measure.show("OUTPUT", REPORT=tr("Volume report"))
    return model
