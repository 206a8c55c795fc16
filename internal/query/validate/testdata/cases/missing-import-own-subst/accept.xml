<r><Report>t</Report><Airport xmlns="urn:g"/></r>
