<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><info>
  <expires>2026-03-01T13:00:00+01:00</expires>
  <headline>Flood</headline>
  <area><areaDesc>Somewhere</areaDesc><polygon>53,9 53,11 54,11 54,9 53,9</polygon></area>
</info></alert>
