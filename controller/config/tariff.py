"""What a kWh costs and earns."""

from controller.config.section import NonNegative, Section


class Tariff(Section):
    import_fee_per_kwh: float = 0.0
    vat_pct: NonNegative = 0.0
    export_fee_per_kwh: float = 0.0
