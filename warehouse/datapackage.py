"""datapackage.json: the marts in the Frictionless standard, from the same definitions as everything else."""

import json
from collections.abc import Mapping

from dynprov.schemas.tables import Table, descriptions
from dynprov.warehouse.marts import CALL_ITEMS, Marts

_TYPES = {"text": "string", "int": "integer", "float": "number", "date": "date", "bool": "boolean"}


def datapackage(marts: Marts, tables: Mapping[str, Table]) -> bytes:
    resources = []
    for name in marts.names:
        table = tables[name]
        fields = [
            {"name": field.name, "type": _TYPES[field.type], **{key: text for key, text in said.items() if text}}
            for field, said in zip(table.fields, descriptions(table.fields).values(), strict=True)
        ]
        schema = (
            {"fields": fields}
            | ({"primaryKey": table.key} if table.key else {})
            | ({"fieldsMatch": "subset"} if name == CALL_ITEMS else {})
        )
        paths = [path.relative_to(marts.folder).as_posix() for path in marts.files(name)]
        resources.append(
            {
                "name": name,
                "path": paths if name == CALL_ITEMS else paths[0],
                "type": "table",
                "format": "parquet",
                "description": table.description,
                "schema": schema,
            }
        )
    about = {"name": "dynprov", "title": marts.manifest.title, "version": marts.manifest.release_id}
    return json.dumps(about | {"resources": resources}, indent=1).encode()
