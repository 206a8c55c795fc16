<r known="1" xmlns:g="urn:g" g:id="2"><lax bogus="1"/></r>
