from ..study import main
from . import escanciano, gozalo_linton, hsiao_li_racine, lavergne_patilea

main(
    "The papers' experiments, rerun through the public functions. Rates are in percent.",
    *escanciano.PARTS,
    *lavergne_patilea.PARTS,
    *hsiao_li_racine.PARTS,
    *gozalo_linton.PARTS,
)
