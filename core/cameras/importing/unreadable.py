"""Calibration formats that are recognised but not read, each with advice on what to give instead."""

import re
from pathlib import Path

from swarmscope.core.errors import InputError

_ANEW = "Calibrate with `swarmscope calibrate`."
_BY_HAND = "Copy each camera's matrix, distortion and pose into a calibration.toml (see docs/formats.md)."
_ROS = "Unpack calibrationdata.tar.gz, and give its left.yaml and right.yaml."
_OPENPTV = "Give every camera's .ori file, from the folder cal."
_BY_NAME = {
    r"calibrationdata.*\.(tar\.gz|tgz|tar)": f"ROS's archive. {_ROS}",
    r".*\.(bag|mcap)": "a ROS recording. Save each camera's camera_info as YAML, and give those files.",
    r"report-(cam|imucam).*\.pdf": "Kalibr's report. Give the camchain.yaml beside it.",
    r".*\.(pkl|pickle|p|npz|npy)": f"Python's own storage, which has no fixed layout. {_BY_HAND}",
    r".*\.braidz": "a Braid recording. Unzip it, and give its calibration.xml.",
    r".*\.xma": "an XMALab trial. Export its cameras as MayaCam 2.0. " + _BY_HAND,
    r".*\.(addpar|par)": f"one part of an OpenPTV calibration. {_OPENPTV}",
    r".*\.rad|camera\d+\.pmat\.cal": "MultiCamSelfCal's result. Convert its folder to XML with Braid.",
    r"(cameras|images)\.(bin|txt)": f"COLMAP's model, which has no scale. {_ANEW}",
    r".*\.xcp": f"Vicon's calibration, whose lens model is not supported. {_ANEW}",
    r".*\.qca(\.txt)?": "Qualisys's calibration. Convert it with Pose2Sim, and give that .toml.",
}
_BY_CONTENT = {
    r'"camera_type"\s*:\s*"ds"': f"Basalt's, whose double-sphere lens model is not supported. {_ANEW}",
    r'"camera_type"\s*:\s*"eucm"': f"Basalt's, whose extended unified lens model is not supported. {_ANEW}",
    r'"camera_type"\s*:\s*"kb4"': f"Basalt's, whose Kannala-Brandt model is our fisheye. {_BY_HAND}",
    r'"camera_type"\s*:': f"Basalt's calibration, which is not read. {_ANEW}",
    r"^# oST version|^\[narrow_stereo": f"ROS's ost.txt. {_ROS}",
    r"^Camera-system parameters|^Calibration results": "Kalibr's summary. Give the camchain.yaml beside it.",
    r"^\s*mmp_n1\s*:": f"OpenPTV's parameters alone. {_OPENPTV}",
    r"^image size\n.*\n+camera matrix": f"one camera from XMALab. {_BY_HAND}",
    r"^(model )?(extendedZolof|Tsai)\b": f"MyPTV's calibration, whose lens model is not supported. {_ANEW}",
    r"<sensors\b": "Metashape's cameras. Export each lens in OpenCV's format. " + _BY_HAND,
    r"\A1[ \t]+[\d.]+([ \t]+\d{3,4}){2}([ \t]+[-\d.]+){3,}[ \t]*$": (
        "a camera profile of easyWand or Argus, which has only the lenses. Give the DLT coefficients first, "
        "and this file after them."
    ),
}


def refuse_by_name(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the calibration's files; for OpenPTV, cal/*.ori.")
    for pattern, words in _BY_NAME.items():
        if re.fullmatch(pattern, path.name.lower()):
            raise InputError(f"{path}: this is {words}")


def refuse_by_content(path: Path, text: str) -> None:
    for pattern, words in _BY_CONTENT.items():
        if re.search(pattern, text, re.MULTILINE):
            raise InputError(f"{path}: this is {words}")
