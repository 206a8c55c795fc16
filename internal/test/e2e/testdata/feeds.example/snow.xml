<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><info>
  <expires>2026-03-01T13:00:00+01:00</expires>
  <headline>Snow</headline>
  <area><areaDesc>Somewhere</areaDesc><circle>48.1,11.6 50</circle></area>
</info></alert>
