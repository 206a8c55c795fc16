<alert id="3" ref="1"><sender>met</sender><sent>2024-03-01T12:00:00Z</sent><info xml:id="w"><event>Wind</event><level>high</level><g:at xmlns:g="urn:g" g:k="v">x</g:at></info></alert>
