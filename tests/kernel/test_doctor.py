"""What `doctor` says of the kernel datapath."""

from ryu_vswitch.cli.bridges import check_bridges


def test_offloads_are_no_fault(lab):
    assert "tcp-segmentation-offload: on" in lab.run("h1", "ethtool", "-k", "h1-eth0")
    findings = list(check_bridges(str(lab.folder)))
    assert {finding.status for finding in findings} == {"ok"}, findings
