"""How a model differs from the typed one."""

from typing import NamedTuple

from .forms import Form
from .menu import Product, Slot


class Changes(NamedTuple):
    """How a model differs from the typed one: its variables' new forms, and added products."""

    forms: frozenset[tuple[Slot, Form]] = frozenset()
    products: frozenset[Product] = frozenset()

    @property
    def size(self) -> int:
        return len(self.forms) + len(self.products)

    @property
    def is_plain(self) -> bool:
        return not self.products and all(form.is_plain for _, form in self.forms)

    def with_form(self, slot: Slot, form: Form | None) -> "Changes":
        others = {entry for entry in self.forms if entry[0] != slot}
        return self._replace(forms=frozenset(others if form is None else others | {(slot, form)}))

    def with_product(self, variables: tuple[str, ...], product: Product | None) -> "Changes":
        others = {other for other in self.products if other.variables != variables}
        return self._replace(products=frozenset(others if product is None else others | {product}))


UNCHANGED = Changes()
