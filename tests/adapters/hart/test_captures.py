"""Frames of real devices, against what tshark made of them."""

import json
import math

import pytest

from adapters.hart import codec, fields, ip_codec, responses, standard
from bridge.plugin import BadReply
from tests.support.tools import shared_file

LAYOUTS = {command.read: command.fields for command in standard.COMMANDS.values()}
LAYOUTS |= {17: LAYOUTS[12], 18: LAYOUTS[13], 40: standard.ACTIONS["fix_current"].results}
# Recorded, but of no use to the bridge.
UNUSED = (
    "expansion_code", "rsp_min_preambles", "device_variables", "private_label", "device_profile", "classif",
    "timestamp", "data", "hart_protocol", "distributor", "version",
)  # fmt: skip


@pytest.fixture(scope="module")
def captures():
    return [each for each in json.loads(shared_file("captures.json").read_text()) if each["family"] == "hart"]


def from_serial(raw):
    buffer, frames = bytearray(), []
    for byte in raw:
        buffer.append(byte)
        frames += iter(lambda: codec.take_frame(buffer), None)
    return frames


def identity_values(data):
    identity = codec.identity(data)
    return {
        "expanded_device_type": identity.device_type,
        "req_min_preambles": identity.preambles,
        "hart_univ_rev": identity.hart_revision,
        "device_rev": identity.device_revision,
        "software_rev": identity.software_revision,
        "hardrev_and_physical_signal": identity.hardware_revision << 3 | data[7] & 7,
        "flags": identity.flags,
        "device_id": identity.device_id,
        "configure_change": identity.change_counter,
        "manufacturer_Id": identity.manufacturer,
        "ext_device_status": data[16] if len(data) > 16 else None,
    }


def variable_values(command, data):
    values, dynamic, slots = {}, [], []
    if command == 1:
        dynamic = [codec.primary_variable(data)]
    elif command == 2:
        values["pv_loop_current"], values["pv_percent_range"] = codec.current_and_percent(data)
    elif command == 3:
        values["pv_loop_current"], dynamic = codec.current_and_variables(data)
    elif command == 9:
        values["ext_device_status"], slots = codec.variables_with_status(data)
    elif command == 33:
        slots = codec.device_variables(data)
    for name, each in zip(("pv", "sv", "tv", "qv"), dynamic, strict=False):
        values |= {name: each.value, f"{name}_units": each.unit_code}
    for n, each in enumerate(slots):
        values |= {f"slot{n}_device_var": each.code, f"slot{n}_units": each.unit_code}
        values |= {f"slot{n}_device_var_value": each.value, f"slot{n}_device_var_status": each.status}
    return values


def declared_values(command, data):
    layout = LAYOUTS.get(command, {})
    parts = fields.split(layout, data)
    ours = {name: fields.decode(layout[name], part) for name, part in parts.items()}
    theirs = {
        "long_tag": "tag", "sensor_serial_number": "transducer_serail_number", "current": "current_mA",
        "sensor_unit": "transducer_limit_min_span_units", "upper_sensor_limit": "upper_transducer_limit",
        "lower_sensor_limit": "lower_transducer_limit", "assembly_number": "final_assembly_number",
        "extended_status": "ext_device_status", "operating_mode": "device_op_mode", "range_unit": "unit",
        "channels_saturated": "analog_channel_saturated", "alarm_direction": "alarm", "upper_range": "urv",
        "transfer_function": "transfer", "lower_range": "lrv", "write_protection": "write_protect",
    }  # fmt: skip
    values = {theirs.get(name, name): value for name, value in ours.items()}
    if "additional_status_5" in ours:
        values["device_sp_status"] = int.from_bytes(bytes(ours[f"additional_status_{n}"] for n in range(6)))
    return values


def frame_values(raw):
    frame = codec.parse(raw)
    assert frame.encode() == raw
    address = int.from_bytes(frame.address) | frame.primary << 39 if len(frame.address) > 1 else None
    values = {
        "delimiter": raw[0], "long_address": address, "short_addr": frame.address[0],
        "command": frame.command, "length": len(frame.data) + 2,
        "response_code": frame.code, "device_status": frame.status,
        "checksum": raw[-1],
        "payload": frame.data.hex(":"),
    }  # fmt: skip
    assert responses.is_error(frame.code) == (frame.code == 64)
    if frame.command == 0:
        return values | identity_values(frame.data)
    return values | variable_values(frame.command, frame.data) | declared_values(frame.command, frame.data)


def message_values(raw):
    message = ip_codec.take_message(bytearray(raw))
    assert message.encode() == raw
    values = dict(zip(("message_type", "message_id", "transaction_id"), message, strict=False))
    values |= {"status": message.status, "msg_length": len(raw)}
    if message.id == ip_codec.Id.OPEN:
        values["session_init.master_type"] = message.body[0]
        values["session_init.inactivity_close_timer"] = ip_codec.idle_limit(message.body) * 1000
    return values | (frame_values(message.body) if message.id == ip_codec.Id.PASS_THROUGH else {})


def agrees(ours, recorded):
    if isinstance(ours, str):
        return ours == ("" if set(recorded) == {"@"} else recorded.rstrip())
    if isinstance(ours, float):
        return math.isnan(ours) if recorded == "nan" else ours == pytest.approx(float(recorded), rel=1e-5)
    text = str(recorded)
    return ours == (int(text.replace(":", ""), 16) if ":" in text or text.startswith("0x") else int(text))


def test_every_sound_reply_decodes_to_its_recorded_values(captures):
    sound = [each for each in captures if each["decoded"]]
    assert len(sound) >= 55
    for capture in sound:
        raw = bytes.fromhex(capture["reply_hex"])
        ours = frame_values(*from_serial(raw)) if capture["transport"] == "serial" else message_values(raw)
        recorded = dict(capture["decoded"])
        recorded |= recorded.pop("by_model", {})
        if "day" in recorded:
            day, month, year = (int(recorded.pop(key)) for key in ("day", "month", "year"))
            recorded["date"] = f"{1900 + year}-{month:02}-{day:02}" if 1 <= day <= 31 else ""
        for key, value in recorded.items():
            if key in ours or not any(word in key for word in UNUSED):
                assert agrees(ours[key], value), (capture["source"], key, ours[key], value)


def test_every_request_is_built_again_byte_for_byte_and_matches_its_reply(captures):
    checked = 0
    for capture in (each for each in captures if each["request_hex"] and each["decoded"]):
        sent, answer = (bytes.fromhex(capture[key]) for key in ("request_hex", "reply_hex"))
        if capture["transport"] != "serial":
            messages = [ip_codec.take_message(bytearray(each)) for each in (sent, answer)]
            assert messages[0].encode() == sent
            if messages[0].id != ip_codec.Id.PASS_THROUGH:
                continue
            sent, answer = (b"\xff" * 5 + each.body for each in messages)
        request = codec.parse(sent)
        assert request.encode(5) == sent
        assert codec.answers(codec.parse(*from_serial(answer)), request)
        checked += 1
    assert checked >= 45


def test_damaged_and_truncated_replies_are_rejected(captures):
    damaged = [from_serial(bytes.fromhex(each["reply_hex"])) for each in captures if not each["decoded"]]
    assert sorted(map(len, damaged)) == [0, 1, 1]
    for frames in filter(None, damaged):
        with pytest.raises(BadReply, match="check byte"):
            codec.parse(*frames)
