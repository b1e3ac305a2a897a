"""The OPC UA server. docs/outputs/opcua.md says which parts are asyncua's and which are ours."""
