"""Solutions on disk. docs/files.md defines the format, and every release must read what an earlier one wrote."""
