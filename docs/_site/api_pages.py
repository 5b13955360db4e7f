"""Write the API reference from `fracsir_fast.__all__`: a page for each topic, under docs/api/."""

import inspect
import re
import shutil
from pathlib import Path

import fracsir_fast as fs
from fracsir_fast._pickling import HOMES
from fracsir_fast.memory._derivative import Derivative

# Each page's title, and the parts of the package whose public names it holds. The longest match counts.
TOPICS = {
    "Models": ["models", "system"],
    "Derivatives": ["memory"],
    "Solving": ["solvers"],
    "Analysis": ["analysis"],
    "Data and fits": ["series", "fitting", "function"],
    "Forecasts, sensitivity and control": ["forecasting", "sensitivity", "control"],
    "Embedding": ["solvers._stepper", "memory._caputo_memory", "_files"],
    "Functions and operators": ["special", "operators"],
    "Plotting": ["plotting"],
    "Benchmarks": ["benchmark"],
}
# The names that open their pages, as most readers look for them.
LEADING = ["CompartmentModel", "Model", "SIR", "SEIR", "SIS", "Caputo", "Equilibrium", "Stepper"]
# Their members have entries of their own, or are Python's.
DOCUMENTED_BASES = ["Model", "CompartmentModel", "BaseException", "dict", "tuple"]


def public_items():
    """Each public object by its name within the package. A public module stands for its own names."""
    for name in fs.__all__:
        item = getattr(fs, name)
        if inspect.ismodule(item):
            yield from ((f"{name}.{inner}", getattr(item, inner)) for inner in item.__all__)
        elif name != "__version__":
            yield name, item


def group_by_topic():
    """After the leading names, functions come before the classes of their results."""
    titles = {part: title for title, parts in TOPICS.items() for part in parts}
    topics = {title: [] for title in TOPICS}
    for name, item in public_items():
        matches = [part for part in titles if item.__module__.startswith(f"fracsir_fast.{part}")]
        if not matches:
            raise LookupError(f"{name} is from {item.__module__}, which has no page in TOPICS")
        part = max(matches, key=len)
        rank = LEADING.index(name) if name in LEADING else len(LEADING)
        topics[titles[part]].append((rank, inspect.isclass(item), list(titles).index(part), name, item))
    return {title: [row[-2:] for row in sorted(rows)] for title, rows in topics.items()}


def entry(name, item):
    module, _, short = f"fracsir_fast.{name}".rpartition(".")
    head = f".. currentmodule:: {module}\n\n"
    if inspect.isfunction(item):
        return f"{head}.. autofunction:: {short}\n"
    if not inspect.isclass(item):
        return f"{head}.. autofunction:: {short}(alpha, loc=0, scale=1)\n"  # a distribution of scipy.stats
    if issubclass(item, Derivative):  # whose methods serve the solvers only
        return f"{head}.. autoclass:: {short}\n"
    # Results have Attributes in place of Parameters, and users do not construct them.
    signature = "" if "Parameters\n" in item.__doc__ else "()"
    bases = ", ".join(base for base in DOCUMENTED_BASES if base != short)
    options = [":members:", f":inherited-members: {bases}"]
    if issubclass(item, tuple):
        options.append(f":exclude-members: {', '.join(item._fields)}")
    if item.__base__ in (fs.Model, fs.CompartmentModel, RuntimeError):
        options.append(":show-inheritance:")
    return f"{head}.. autoclass:: {short}{signature}\n" + "".join(f"   {option}\n" for option in options)


def file_name(title):
    return re.sub(r"\W+", "-", title.lower())


def write_pages(app):
    folder = Path(app.srcdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, items in group_by_topic().items():
        heading = f"API: {title}"  # so that a search tells it from the manual's page on that topic
        text = "\n".join([heading, "=" * len(heading), "", *(entry(name, item) for name, item in items)])
        (folder / f"{file_name(title)}.rst").write_text(text, encoding="utf-8")


def list_names(app, page, source):
    if page != "api":
        return
    for title, items in group_by_topic().items():
        names = "".join(f"   {name}\n" for name, _ in items)
        source[0] += (
            f"\n## {title}\n\n```{{eval-rst}}\n.. currentmodule:: fracsir_fast\n\n"
            f".. autosummary::\n   :nosignatures:\n\n{names}```\n"
        )
    pages = "".join(f"{title} <api/{file_name(title)}>\n" for title in TOPICS)
    source[0] += f"\n```{{toctree}}\n:hidden:\n\n{pages}```\n"


def setup(app):
    # Both TOPICS and autodoc's order "bysource" go by the module that defines an object.
    list(public_items())
    for item, home in HOMES.items():
        item.__module__ = home
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_names)
    return {"parallel_read_safe": True}
