"""What users' copies of a family from an earlier release rely on."""

# Earlier releases had no `Model.sink_methods`, and assumed these names for every family. A model
# that declares none still gets them, so that its defects keep their triggers.
EARLIER_SINK_METHODS = ("pulse_of", "reported", "fault_on")
