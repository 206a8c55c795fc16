<orders xmlns="urn:orders" xmlns:p="urn:parties" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" p:seen="1">
  <order id="1" by="x">
    <buyer vip="1"><name xmlns="">x</name><phone xmlns="">1</phone></buyer>
    <item unit="2">y</item><raw xmlns=""><a><b p="1"/></a></raw>
    <cash/>
    <size><h>2</h><w>1</w></size>
    <note>x<em>y<em/></em></note>
  </order>
  <order id="2">
    <buyer xsi:type="p:Firm"><name xmlns="">y</name><vat xmlns="">3</vat></buyer>
    <item>x</item><item/><item/>
    <card><number>2</number></card>
    <size xsi:nil="true"/>
  </order>
  <order id="3"><buyer xsi:type="p:Silent"><name xmlns=""/></buyer><item/></order>
  <p:agent><name xmlns="">xy</name></p:agent>
</orders>
