from .names import label_key as label_key
from .reader import TableOptions as TableOptions, read_table as read_table
from .table import UserTable as UserTable
