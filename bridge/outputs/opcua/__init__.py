"""The OPC UA server. docs/outputs/opcua.md says which parts are asyncua's and which are ours."""

from bridge.outputs.opcua.lazy_asyncua import import_asyncua_lazily

import_asyncua_lazily()
