"""Read-only HDF5, through h5py or, where that is missing, GDAL's multidimensional API."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.errors import AltiDemError
from ...core.text import tr
from .files import PathLike
from .gdal_errors import need, quiet
from .libraries import advice

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LIBRARY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError)


def is_hdf5(path: PathLike) -> bool:
    """Whether the file has HDF5's signature, at its start or after a user block."""
    try:
        with open(path, "rb") as stream:
            for offset in (0, *(512 << power for power in range(8))):
                stream.seek(offset)
                if stream.read(8) == _SIGNATURE:
                    return True
    except OSError:
        pass
    return False


class Hdf5:
    """An open file, for use in one thread and in a ``with`` block. Paths inside it are written ``gt1l/heights/h_ph``.

    Both libraries give the same values, but an older GDAL widens int8 to int16, and before 3.5 it turns 64-bit
    integers into floats.
    """

    def __init__(self, path: PathLike, name: str = "") -> None:
        self.path = os.fspath(path)
        self.name = name or os.path.basename(self.path)
        if not os.path.isfile(self.path):
            raise AltiDemError(tr("The file {path} does not exist. Check its path.", path=self.path))
        if not is_hdf5(self.path):
            raise self._unreadable(tr("it is not an HDF5 file"))
        with self._guarded():
            self._file = _open(self.path)

    def __enter__(self) -> Hdf5:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def exists(self, path: str) -> bool:
        """Whether there is a group or a variable of this name."""
        with self._guarded():
            return self._file.find(path) is not None

    def children(self, path: str = "") -> list[str]:
        """The sorted names in a group; none if it is absent."""
        with self._guarded():
            node = self._file.find(path)
            return [] if node is None else sorted(self._file.children(node))

    def attribute(self, path: str, name: str) -> Any:
        """An attribute as text, a number or an array; None if it or its owner is absent. The root's path is ''."""
        with self._guarded():
            node = self._file.find(path)
            value = None if node is None else self._file.attribute(node, name)
        if value is None:
            return None
        values = _tidy(np.asarray(value))
        return values.ravel().tolist()[0] if values.size == 1 else values

    def shape(self, path: str) -> tuple[int, ...]:
        with self._guarded():
            return self._file.shape(self._variable(path))

    def read(self, path: str, *index: slice | int) -> np.ndarray:
        """``variable[index]``, with a whole number or a forward slice for each leading axis.

        Text comes as stripped ``str`` objects, and pairs of real and imaginary parts as complex numbers.
        """
        with self._guarded():
            variable = self._variable(path)
            shape = self._file.shape(variable)
            if len(index) > len(shape) or any(isinstance(i, int) and not -n <= i < n for i, n in zip(index, shape)):
                raise self._unreadable(tr("{variable} has the unexpected shape {shape}", variable=path, shape=shape))
            picks = [range(size)[item] for size, item in zip(shape, (*index, *[slice(None)] * len(shape)))]
            spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
            values = _tidy(np.asarray(self._file.read(variable, spans)))
            return values.reshape([len(pick) for pick in picks if isinstance(pick, range)])

    def _variable(self, path: str) -> Any:
        node = self._file.find(path)
        if node is None or not self._file.is_variable(node):
            raise AltiDemError(
                tr(
                    "{name} lacks the variable {variable}. Download the granule again with that variable included.",
                    name=self.name,
                    variable=path,
                )
            )
        return node

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with quiet():
                yield
        except _LIBRARY_ERRORS as error:
            raise self._unreadable(str(error).rstrip(". ")) from error

    def _unreadable(self, reason: str) -> AltiDemError:
        return AltiDemError(
            tr(
                "{name} cannot be read: {reason}. The file may be truncated or damaged; download it again.",
                name=self.name,
                reason=reason,
            )
        )


def _tidy(values: np.ndarray) -> np.ndarray:
    parts = list(values.dtype.names or ())
    if len(parts) == 2 and parts[0].lower() in ("r", "re", "real"):
        joined = np.empty(values.shape, np.result_type(values.dtype[0], np.complex64))
        joined.real = values[parts[0]]
        joined.imag = values[parts[1]]
        return joined
    if values.dtype.kind in "OSU":
        texts = (v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in values.ravel().tolist())
        return np.array([text.strip("\0 ") for text in texts], object).reshape(values.shape)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _open(path: str) -> _H5pyFile | _GdalFile:
    try:
        import h5py
    except (ImportError, ValueError):  # ValueError: a wheel that was built for another numpy
        if gdal.GetDriverByName("HDF5") is None:
            raise AltiDemError(advice("h5py")) from None
        return _GdalFile(path)
    return _H5pyFile(h5py.File(path, "r"))


class _H5pyFile:
    def __init__(self, file: Any) -> None:
        self._root = file

    def close(self) -> None:
        self._root.close()

    def find(self, path: str) -> Any:
        return self._root.get(path or "/")

    def is_variable(self, node: Any) -> bool:
        return hasattr(node, "shape")

    def children(self, node: Any) -> list[str]:
        return [] if self.is_variable(node) else list(node)

    def attribute(self, node: Any, name: str) -> Any:
        return node.attrs.get(name)

    def shape(self, node: Any) -> tuple[int, ...]:
        return tuple(node.shape)

    def read(self, node: Any, spans: list[range]) -> Any:
        index = tuple(slice(span.start, max(span.stop, span.start), span.step) for span in spans)
        try:
            return node[index]
        except TypeError:  # older h5py has no type for NISAR's pairs of half floats, but HDF5 can widen them
            values = np.empty([len(span) for span in spans], np.complex64)
            if values.size:
                node.read_direct(values, index)
            return values


class _GdalFile:
    def __init__(self, path: str) -> None:
        self._dataset = need(gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER, allowed_drivers=["HDF5"]))
        self._nodes = {"": need(self._dataset.GetRootGroup())}
        self._listings: dict[str, tuple[list[str], list[str]]] = {}

    def close(self) -> None:
        self._nodes.clear()
        self._dataset = None

    def find(self, path: str) -> Any:
        path = path.strip("/")
        if path not in self._nodes:
            folder, _, name = path.rpartition("/")
            parent = self.find(folder)
            node = None
            if parent is not None and not self.is_variable(parent):
                groups, variables = self._listing(parent)
                if name in groups:
                    node = need(parent.OpenGroup(name))
                elif name in variables:
                    node = need(parent.OpenMDArray(name))
            self._nodes[path] = node
        return self._nodes[path]

    def is_variable(self, node: Any) -> bool:
        return isinstance(node, gdal.MDArray)

    def children(self, node: Any) -> list[str]:
        return [] if self.is_variable(node) else [name for names in self._listing(node) for name in names]

    def _listing(self, group: Any) -> tuple[list[str], list[str]]:
        """GDAL opens every variable of a group to list them, which takes a tenth of a second in a granule."""
        if group.GetFullName() not in self._listings:
            self._listings[group.GetFullName()] = group.GetGroupNames() or [], group.GetMDArrayNames() or []
        return self._listings[group.GetFullName()]

    def attribute(self, node: Any, name: str) -> Any:
        for attribute in node.GetAttributes() or ():
            if attribute.GetName() == name:
                return attribute.Read()
        # GDAL takes these two out of a variable's attributes.
        if self.is_variable(node) and name == "_FillValue":
            return node.GetNoDataValueAsDouble()
        return (node.GetUnit() or None) if self.is_variable(node) and name == "units" else None

    def shape(self, node: Any) -> tuple[int, ...]:
        return tuple(int(dimension.GetSize()) for dimension in node.GetDimensions())

    def read(self, node: Any, spans: list[range]) -> Any:
        kind = node.GetDataType()
        counts = [len(span) for span in spans]
        window = {"array_start_idx": [s.start for s in spans], "count": counts, "array_step": [s.step for s in spans]}
        if kind.GetClass() == gdal.GEDTC_STRING:
            return np.array([] if 0 in counts else need(node.Read(**window)), object)
        if kind.GetNumericDataType() in (gdal.GDT_CInt16, gdal.GDT_CInt32):
            kind = gdal.ExtendedDataType.Create(gdal.GDT_CFloat32)
        # Not ReadAsArray, which hands back uninitialised memory when a chunk is damaged.
        content = bytearray() if 0 in counts else need(node.Read(**window, buffer_datatype=kind))
        return np.require(np.frombuffer(content, _numpy_type(kind)), requirements="W")


def _numpy_type(kind: Any) -> np.dtype:
    from osgeo import gdal_array

    if kind.GetClass() == gdal.GEDTC_NUMERIC:
        return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(kind.GetNumericDataType()) or "unknown")
    parts = [(part.GetName(), _numpy_type(part.GetType()), part.GetOffset()) for part in kind.GetComponents()]
    names, formats, offsets = zip(*parts)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": kind.GetSize()})
