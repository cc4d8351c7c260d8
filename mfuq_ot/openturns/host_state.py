"""Putting a result into the C++ object of a drop-in, where the host's copies and studies find it.

The host's algorithms have no ``setResult``. But ``ot.Study`` can fill an object from a file, whose
members may refer to objects that the study already holds. So a blank algorithm is saved, and its
members are pointed at the live objects. No model is pickled or copied on the way.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openturns as ot

_LABEL = "algorithm"


def set_members(algorithm: Any, members: Mapping[str, Any]) -> None:
    """Set C++ members by name. Settings with a getter and a setter stay; all else is reset."""
    host = next(kind for kind in type(algorithm).__mro__ if kind.__module__.startswith("openturns"))
    settings = {
        name: getattr(host, f"get{name[3:]}")(algorithm)
        for name in dir(host)
        if name.startswith("set") and hasattr(host, f"get{name[3:]}")
    }
    if not algorithm.hasName():
        del settings["setName"]
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "algorithm.xml"))
        blank = ot.Study(path)
        blank.add(_LABEL, host())
        blank.save()
        study, tree = ot.Study(path), ElementTree.parse(path)
        element = next(child for child in tree.getroot() if child.get("StudyLabel") == _LABEL)
        references = {child.get("member"): child for child in element}
        for name, value in members.items():
            if isinstance(value, bool | int | float):
                element.set(name, str(value).lower())
            else:
                references[name].set("id", _add(study, name, value))
        tree.write(path)
        study.load()
    study.fillObject(_LABEL, algorithm)
    for name, value in settings.items():
        if not isinstance(value, ot.Point) or len(value):  # a setter refuses the empty default
            getattr(host, name)(algorithm, value)


def _add(study: Any, label: str, value: Any) -> str:
    """Add an object, and return the number under which the study keeps it."""
    study.add(label, value)
    if hasattr(value, "getId"):
        return str(value.getId())
    # The others are copied, and only the study's printout shows the copy's number.
    return str(re.findall(rf"'{label}' is aliased to (\d+)", repr(study))[-1])
