"""An operator's program for the driver `command`, as released. Never change it."""

import json
import sys
from pathlib import Path

action, order = sys.argv[1], json.load(sys.stdin)
folder = Path("provided")
folder.mkdir(exist_ok=True)

if action == "list":
    for file in folder.glob("*.json"):
        print(file.stem, json.loads(file.read_text())["revision"])
elif action == "apply":
    draft = folder / f"{order['slice_id']}.draft"
    draft.write_text(json.dumps(order, indent=2))
    draft.replace(draft.with_suffix(".json"))
elif action == "remove":
    (folder / f"{order['slice_id']}.json").unlink(missing_ok=True)
