import tomllib

from support.warehouses import PROJECT


def test_every_package_is_listed_for_the_wheel():
    setuptools = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(PROJECT / folder).parts])
        for package, folder in setuptools["package-dir"].items()
        for path in (PROJECT / folder).rglob("*.py")
    }
    assert found == set(setuptools["packages"])
