from store_fixtures import child, kb, path, zoo, zoo_bytes  # noqa: F401
