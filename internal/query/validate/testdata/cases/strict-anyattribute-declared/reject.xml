<r xmlns:o="urn:other" o:known="1"><lax/></r>
