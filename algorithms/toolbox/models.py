"""The graphical models in resources/models, with an id that stays and texts that follow the language."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingModelAlgorithm, QgsXmlUtils
from qgis.PyQt.QtXml import QDomDocument

from ..core import text
from ..core.text import tr
from ..io.system.resources import resource
from .manual import help_url
from .tags import search_tags
from .wording import paragraphs

_TEXTS = ("model_name", "component_description", "description", "options", "ALG_DESC")


class GraphicalModel(QgsProcessingModelAlgorithm):
    """Its id is the name of its file. The algorithms of its steps must be in the registry when it is made."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        document = QDomDocument()
        document.setContent(path.read_bytes())
        self.loadVariant(_translated(QgsXmlUtils.readVariant(document.firstChildElement())))
        self.setSourceFilePath(str(path))

    def createInstance(self) -> GraphicalModel:
        return GraphicalModel(self.path)

    def name(self) -> str:
        return self.path.stem

    def groupId(self) -> str:
        return "models"

    def group(self) -> str:
        return tr("Models")

    def help(self) -> str:
        return str(self.helpContent().get("ALG_DESC", ""))

    def shortHelpString(self) -> str:
        return paragraphs(self.help())

    def tags(self) -> list[str]:
        return search_tags(self.groupId(), self.name())

    def helpUrl(self) -> str:
        return help_url(self)

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> Any:
        """QGIS names a model's layers after their ids; name them after their labels."""
        results = super().processAlgorithm(parameters, context, feedback)
        for definition in self.destinationParameterDefinitions():
            target = results.get(definition.name())
            if isinstance(target, str) and context.willLoadLayerOnCompletion(target):
                context.layerToLoadOnCompletionDetails(target).name = definition.description()
        return results


def _translated(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _translated(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_translated(item, key) for item in value]
    # The literals that the catalogue is checked against stand in scripts/models.
    return text.tr(value) if isinstance(value, str) and key in _TEXTS else value


def shipped_models() -> list[GraphicalModel]:
    return [GraphicalModel(path) for path in sorted(resource("models").glob("*.model3"))]
