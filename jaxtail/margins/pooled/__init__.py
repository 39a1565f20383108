"""The default margins: every site's tail, pooled with the others' as far as the data support."""
