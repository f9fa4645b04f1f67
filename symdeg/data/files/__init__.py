"""From a file as people save it to readings: `sources` gives a table, `roles` names its columns, `melt` reads them."""
