"""Results drawn with matplotlib. Only `view` is free of it, as the text tables read results the same way."""
