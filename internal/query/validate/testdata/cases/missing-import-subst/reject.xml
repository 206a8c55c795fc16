<r><Period xmlns="urn:other"/></r>
