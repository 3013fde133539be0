"""Problems whose terms share no eigendirections, solved on the whole network."""
