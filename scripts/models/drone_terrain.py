from modelling import Ask, Model, cures, tr


def build():
    model = Model(
        tr("Corrected DTM from drone photographs"),
        tr(
            "The optical branch of Wang et al. (2025): orients the photographs of a flight, matches them into a DSM, "
            "corrects that with surveyed or laser points, and removes trees and buildings. It needs the Python package "
            "pycolmap.\n\n"
            "The points need no marks in the photographs. The correction's report states the accuracy at the check "
            "points.\n\n"
            "Example: the folder of a flight and a table of twelve surveyed points give a DSM, a corrected DTM and a "
            "report."
        ),
    )
    photographs = model.ask(
        Ask("PRODUCT", tr("Folder of the photographs, or one of them"), optional=False), "orientphotos"
    )
    orient = model.step("orient", "orientphotos", PRODUCT=photographs, CONTROL=Ask("CONTROL"))
    stereo = model.step(
        "stereo", "stereodsm", PRODUCT=photographs, CAMERAS=orient["OUTPUT"], RESOLUTION=Ask("RESOLUTION")
    )
    stereo.show("OUTPUT")
    control = {"FILES": Ask("FILES"), "POINTS": Ask("POINTS"), **cures("HEIGHT_FIELD", "REFERENCE_DATUM", "GEOID")}
    correct = model.step("correct", "correctdem", INPUT=stereo["OUTPUT"], TARGET=1, **control)
    correct.show("RESULT", OUTPUT=tr("Corrected DTM"), REPORT=tr("Correction report"))
    return model
