"""The protocol's schema in the hands of `jsonschema`, as published and made strict."""

from functools import cache

from jsonschema import Draft202012Validator

from aggregator.endpoints.subscribe.schema import protocol_schema


@cache
def validator(name, encoding="json", strict=False):
    """Return the validator of one definition. A strict one allows nothing that is not listed."""
    types = protocol_schema(encoding)["$defs"]
    if strict:
        types = _closed(types) | {"UnknownMessage": False}
    return Draft202012Validator({"$ref": f"#/$defs/{name}", "$defs": types})


def check(message, encoding="json"):
    """Hold a message strictly to its own type, which is far quicker than trying every type."""
    validator(message_types()[message["type"]], encoding, strict=True).validate(message)


@cache
def message_types():
    """Return the name of each `type`'s definition."""
    types = protocol_schema()["$defs"]
    names = (each["$ref"].rpartition("/")[2] for each in types["Message"]["oneOf"])
    return {
        types[name]["properties"]["type"]["enum"][0]: name
        for name in names
        if name != "UnknownMessage"
    }


def _closed(schema):
    if isinstance(schema, list):
        return list(map(_closed, schema))
    if not isinstance(schema, dict):
        return schema
    schema = {key: _closed(value) for key, value in schema.items()}
    if "properties" in schema:
        schema["additionalProperties"] = False
    if "prefixItems" in schema:
        schema["items"] = False
    if "examples" in schema:
        schema["enum"] = schema["examples"]
    return schema
