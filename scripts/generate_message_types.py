"""Writes the browser's types from the wire protocol. Run by `make types`."""

from pathlib import Path
from typing import Any

from msgspec import inspect

from robots import protocol
from robots.study import messages

TARGET = Path(__file__).parents[1] / "frontend" / "static" / "js" / "messages.d.ts"
_SCALARS = {
    inspect.AnyType: "unknown",
    inspect.BoolType: "boolean",
    inspect.FloatType: "number",
    inspect.IntType: "number",
    inspect.NoneType: "null",
    inspect.StrType: "string",
    inspect.UUIDType: "string",
}


def message_types() -> str:
    interfaces: dict[str, str] = {}

    def spell(kind: Any) -> str:
        match kind:
            case inspect.UnionType():
                return " | ".join(spell(member) for member in kind.types)
            case inspect.LiteralType():
                return " | ".join(f'"{value}"' for value in kind.values)
            case inspect.EnumType():
                return " | ".join(f'"{member.value}"' for member in kind.cls)
            case inspect.ListType() | inspect.VarTupleType():
                return f"Array<{spell(kind.item_type)}>"
            case inspect.DictType():
                return f"Record<{spell(kind.key_type)}, {spell(kind.value_type)}>"
            case inspect.TupleType():
                return f"[{', '.join(map(spell, kind.item_types))}]"
            case inspect.StructType() | inspect.DataclassType():
                tag = getattr(kind, "tag", None)
                lines = [f'  type: "{tag}";\n'] if tag else []
                lines += [f"  {field.name}: {spell(field.type)};\n" for field in kind.fields]
                interfaces[kind.cls.__name__] = "".join(lines)
                return kind.cls.__name__
        return _SCALARS[type(kind)]

    spell(inspect.type_info(protocol.View))
    unions = {
        name: spell(inspect.type_info(getattr(module, name)))
        for module, peer in ((protocol, "Supervisor"), (messages, "Participant"))
        for name in (f"From{peer}", f"To{peer}")
    }
    return "\n".join(
        [
            "// Generated from the wire protocol by `make types`.\n",
            *(f"export interface {name} {{\n{body}}}\n" for name, body in interfaces.items()),
            *(f"export type {name} = {members};\n" for name, members in unions.items()),
        ]
    )


if __name__ == "__main__":
    TARGET.write_text(message_types())
