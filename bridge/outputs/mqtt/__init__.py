"""The MQTT publisher: a layout makes messages, the outbox delivers or buffers them."""
