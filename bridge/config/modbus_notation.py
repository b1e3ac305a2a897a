"""How files, flags and manuals name the tables and word orders of Modbus."""

from typing import Literal, get_args

TABLES = ("holding", "input", "coil", "discrete")
BIT_TABLES = ("coil", "discrete")
# By the first digit of a manual's number, such as 40001.
TABLE_OF_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}

WordOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
WORD_ORDERS: tuple[str, ...] = get_args(WordOrder)
