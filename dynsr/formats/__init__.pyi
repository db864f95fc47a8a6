from .frames import frame_of as frame_of
from .frames import table_names as table_names
from .replacing import with_tables as with_tables
