"""The field at a separation where no probe may measure (5.3.1). `fit.fit_field` is the way in."""
