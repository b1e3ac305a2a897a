"""Frames as the manual lays them out, built without the codec."""

PROBE = "1; 45.20;%rh;0;+; 21.50;  °C;0;=;Dp;  9.21;  °C;0;-;001;V1.7-1;0020000001;Probe 1     ;000;"
OTHER_PROBE = "1; 60.10;%RH;0;=; 68.00;°F;1; ;H ; 42.30;kJkg;0;+;001;V2.0-2;0020000002;Probe 2     ;000;"
NO_PROBE = "1; --.--;%rh;0; ; --.--;  °C;0; ;Dp; --.--;  °C;0; ;   ;      ;          ;Probe 2     ;   ;"
PRESSURE_PROBE = "3;1013.2; hPa;000;=;Probe 2     ;"
RELAYS = "5;1;0;Heater      ;5;0;1;Fan         ;5;0;0;Relay 3     ;5;0;0;Relay 4     ;"
# The example of section 5.12.
PSYCHROMETRICS = (
    "1;Dp;-24.31; °C;Fp;-21.99; °C;Tw;-12.31; °C;H;-8.737;kJkg;Dv; 0.707;g/m3;Q ; 0.527;g/kg;"
    "R ; 0.527;g/kg;Ds; 2.356;g/m3;E ; 0.859; hPa;Ew; 2.862; hPa;"
)


def instrument(type_, alarms=0):
    return f"6;{type_:03d};V2.1a ;0061000001;Store       ;{alarms:03d};"


def status(logging=0, protection=1, clock=341319857):
    return f"{clock:010d};8900;5020;3;1;0;{logging};1200;1;2;3;4;5;6;7;8;200;1;English;{protection};"


def wire(text):
    """With its checksum and CR."""
    data = text.encode("latin-1")
    return data + bytes([sum(data.removeprefix(b"|")) % 64 + 32]) + b"\r"


def exchange(request, reply):
    return wire(request), reply and wire(reply)
