"""Write the dashboards' JSON."""

from infra.grafana.catalog import FOLDER, rendered

for name, text in rendered().items():
    (FOLDER / name).write_text(text)
    print(FOLDER / name)
