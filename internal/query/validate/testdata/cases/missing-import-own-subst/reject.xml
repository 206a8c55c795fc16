<r><Report><more/></Report><Airport xmlns="urn:g"/></r>
