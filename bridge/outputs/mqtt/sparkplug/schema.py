"""The payload's class, built from sparkplug_b.proto. Code from protoc is tied to one protobuf release."""

import re
from importlib.resources import files
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_PACKAGE = "tagbridge.sparkplug"
_Field = descriptor_pb2.FieldDescriptorProto


def _describe(text: str) -> descriptor_pb2.FileDescriptorProto:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", package=_PACKAGE, syntax="proto2")
    for message_name, body in re.findall(r"^message (\w+) \{(.*?)^\}", text, re.DOTALL | re.MULTILINE):
        message = file.message_type.add(name=message_name)
        for name in re.findall(r"oneof (\w+)", body):
            message.oneof_decl.add(name=name)
        for label, kind, name, number in re.findall(r"(?:(optional|repeated) )?(\w+) (\w+) = (\d+);", body):
            field = message.field.add(name=name, number=int(number))
            field.label = _Field.LABEL_REPEATED if label == "repeated" else _Field.LABEL_OPTIONAL
            if not label:  # only the members of a oneof have none
                field.oneof_index = 0
            if kind[0].isupper():
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{_PACKAGE}.{kind}"
            else:
                field.type = _Field.Type.Value(f"TYPE_{kind.upper()}")
    return file


def _payload_class() -> Any:
    pool = descriptor_pool.DescriptorPool()
    pool.Add(_describe(files(__package__).joinpath("sparkplug_b.proto").read_text(encoding="utf-8")))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{_PACKAGE}.Payload"))


Payload = _payload_class()
