"""Writes the provisioning files into the folder that is named."""

import sys
from pathlib import Path

from controlroom.grafana.provisioning import provisioning_files

for name, text in provisioning_files().items():
    path = Path(sys.argv[1], name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
