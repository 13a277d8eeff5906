from .errors import JaxmonError as JaxmonError
from .errors import JaxmonWarning as JaxmonWarning
from .io import read as read
from .monitoring import Record as Record
