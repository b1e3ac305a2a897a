"""The OPC UA server. docs/outputs/opcua.md says which parts are asyncua's and which are ours."""

from bridge.outputs.opcua.asyncua_without_client import defer_package_code

defer_package_code("asyncua")
defer_package_code("asyncua.common")
