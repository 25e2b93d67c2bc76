"""Stand-ins for the ROS packages that Debian lacks, with only the fields that are used."""

import subprocess

DEBIAN_PYTHON = "/usr/bin/python3"
DEFINITIONS = {
    "crtk_msgs/msg/OperatingState": "Header header; string state; bool is_homed; bool is_busy",
    "crtk_msgs/msg/StringStamped": "Header header; string string",
    "crtk_msgs/srv/TriggerOperatingState": "---; OperatingState operating_state",
    "rosapi/srv/Topics": "---; string[] topics; string[] types",
    "rosapi/srv/Services": "---; string[] services",
    "rosauth/srv/Authentication": "---; bool authenticated",
    "rosbridge_msgs/msg/ConnectedClient": "string ip_address; time connection_time",
    "rosbridge_msgs/msg/ConnectedClients": "ConnectedClient[] clients",
    "emulator/srv/Do": "string command; ---; string state; bool is_busy; float64[] tool_mm;"
    " float64 jaws_deg; int64 moves; int64 commands; bool is_teleoperating;"
    " bool is_figure_of_eight",
}
_GENERATE = """
import pathlib, sys
from genpy import generate_initpy, generator

root = pathlib.Path(sys.argv[1])
search = {package.name: [str(package / "msg")] for package in root.iterdir()}
search["std_msgs"] = ["/usr/share/std_msgs/msg"]
for kind, maker in ("msg", generator.MsgGenerator()), ("srv", generator.SrvGenerator()):
    for folder in root.glob(f"*/{kind}"):
        files = list(map(str, folder.glob(f"*.{kind}")))
        if maker.generate_messages(folder.parent.name, files, str(folder), search):
            sys.exit(1)
        generate_initpy.write_modules(str(folder))
"""


def write_packages(root):
    """The folder then serves as both ROS_PACKAGE_PATH and PYTHONPATH."""
    for name, fields in DEFINITIONS.items():
        package, kind, _ = name.split("/")
        (root / package / kind).mkdir(parents=True, exist_ok=True)
        (root / f"{name}.{kind}").write_text(fields.replace("; ", "\n"))
    # rosbridge loads a type only if its package has a manifest, which Debian's own lack.
    for package in (*root.iterdir(), *(root / f"{n}_msgs" for n in ("std", "geometry", "sensor"))):
        package.mkdir(exist_ok=True)
        (package / "manifest.xml").write_text("<package/>")
    subprocess.run([DEBIAN_PYTHON, "-c", _GENERATE, root], check=True)
